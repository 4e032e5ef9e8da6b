"""What does the process provide? Compilation, a disk cache, threads, progress and safe writes."""
