"""Feed-forward networks over time, such as TDNN and TDNN-F, run with numpy alone."""
