"""`Result` and its kin: their words, their JSON and the rows that they plot."""
