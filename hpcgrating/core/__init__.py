"""What every other package may use: compilation, threads, memory, communicators and linear algebra."""
