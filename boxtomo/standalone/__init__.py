"""What the stand-alone commands of the four companion methods share."""
