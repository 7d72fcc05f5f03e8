"""The formats of cameras, phones and the web, and the metadata that they share."""
