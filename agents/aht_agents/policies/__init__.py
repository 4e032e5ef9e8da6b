"""The families of policies that training fits. They are played with NumPy alone."""
