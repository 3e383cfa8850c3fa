"""Teachers: potentials that label structures."""
