"""Between the sources and the steps: messages of any form become readings, and those become records."""
