"""What several test modules share: made-up Earths, records and studies, and independent answers."""
