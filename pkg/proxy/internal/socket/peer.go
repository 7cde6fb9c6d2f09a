package socket

// PeerState is what the kernel knows of the other end of a connection.
type PeerState int

// The states of a peer.
const (
	// PeerOpen means that the peer may send more.
	PeerOpen PeerState = iota

	// PeerFinished means that the peer will send no more. It may have closed the connection, or only its
	// sending side. TCP shows the difference only after a write, which a closed peer answers with a reset.
	PeerFinished

	// PeerGone means that the peer can no longer receive.
	PeerGone
)

// Peer returns the peer's state. It consumes no input, and may be called during a Read or Write.
func (c *Conn) Peer() PeerState {
	state := PeerGone

	// This fails only if we have closed the socket ourselves.
	_ = c.Raw.Control(func(fd uintptr) { state = peerState(int(fd)) })

	return state
}
