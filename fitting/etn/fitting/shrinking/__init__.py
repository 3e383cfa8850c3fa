"""Making a fitted model cheaper in MD, one cut at a time."""
