"""What is fitted to the stations: the trend, the height slope and the covariance."""
