"""The schemes. Each maps the particles at one time to those at the next."""
