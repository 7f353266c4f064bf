"""What a Python program calls: fitting here or on a service, and the fit that comes back."""
