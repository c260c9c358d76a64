"""What the sandwiches of several models share."""
