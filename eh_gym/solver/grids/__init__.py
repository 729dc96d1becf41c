"""What every problem is cut into: axes, a block's stages, and the scales that size them."""
