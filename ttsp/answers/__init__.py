"""Reading an answer off a reply, and pooling those that agree. One file for each form."""
