"""Jobs beyond a kriged map, each built on the layers below and on no other task."""
