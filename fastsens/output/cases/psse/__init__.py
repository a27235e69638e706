"""Write PSS/E RAW version 33."""
