"""What the QGIS algorithms need of the core besides the public calls: names, and no code.

They read layers before a fit and write them after it, so they take its steps one by one. These
names are not public, and may change with the algorithms that use them.
"""
