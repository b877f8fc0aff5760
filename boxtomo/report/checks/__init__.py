"""What can be believed of an iteration, judged from its stored results. Nothing here simulates or writes."""
