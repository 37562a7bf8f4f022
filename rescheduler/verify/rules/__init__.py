"""What every plan must keep to, one kind of rule in each file."""
