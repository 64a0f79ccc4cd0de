"""The forecasters of Kearney and Shang (2019), which model log returns and convert back to prices."""
