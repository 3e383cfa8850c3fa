"""The commands that only ask a teacher, or fetch one."""
