"""Control laws, learners and protections. Each has its ports in NAME.py and its law in NAME.h."""
