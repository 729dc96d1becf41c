"""Tables, figures and TensorBoard output. Not public."""
