"""Running the notebooks, and opening JupyterLab on them."""
