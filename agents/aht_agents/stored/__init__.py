"""What is kept on disk, and read with NumPy alone: run folders, their networks, and live logs."""
