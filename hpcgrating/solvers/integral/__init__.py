"""The methods that solve boundary integral equations, with their shape derivatives."""
