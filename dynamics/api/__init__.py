"""The public functions, and their results with the methods that print, plot and save them."""
