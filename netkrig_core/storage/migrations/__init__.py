"""What only the model files of earlier formats need, so that they predict as they did."""
