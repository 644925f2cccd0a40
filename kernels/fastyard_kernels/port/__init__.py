"""The coal port: two kernels, `lanes` and `general`, that share their draws and give identical totals."""
