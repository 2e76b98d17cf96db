"""The page and the plots of each command's result."""
