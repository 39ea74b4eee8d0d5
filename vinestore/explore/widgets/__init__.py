"""The explorers of JupyterLab."""
