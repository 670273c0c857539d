"""Reading and storing images, box geometry, and the crop tool."""
