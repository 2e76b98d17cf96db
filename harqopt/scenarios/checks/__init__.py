"""The rules that tie fields together, and the notes on input that is valid but suspect."""
