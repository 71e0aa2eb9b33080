"""What a system is: scheduling sets, noise laws, phases and named instances."""
