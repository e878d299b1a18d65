export PATH="/opt/lengthmax/bin:$PATH"
