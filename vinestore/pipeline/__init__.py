"""Settings, the five stages, and the means to run them."""
