"""The multistart of method "auto", which takes either objective."""
