"""The merge methods, each in a module or a folder. `registry.py` lists them."""
