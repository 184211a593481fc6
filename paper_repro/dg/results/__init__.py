"""What a solve returns: the result, its forces, pictures and files."""
