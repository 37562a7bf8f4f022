"""What a recording of real trains shows: their runs, and how well plans foretold them."""
