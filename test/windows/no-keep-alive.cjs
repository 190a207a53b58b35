// Preloaded in pi. Under Wine, a connection fails once TCP keep-alive is turned on for it.
process.binding("tcp_wrap").TCP.prototype.setKeepAlive = () => 0;
