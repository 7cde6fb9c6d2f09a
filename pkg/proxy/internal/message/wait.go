package message

// Waiter is a front end that wants to know when a handler is about to wait.
//
// HTTP/2 runs a handler on the goroutine that reads the connection, because a memory hit is over sooner
// than a new goroutine could start. When the handler has to wait, another goroutine takes over the reading.
type Waiter interface {
	// WillWait may be called any number of times, from any goroutine. The context's Done method and the
	// Responder call it themselves.
	WillWait()
}

// WillWait must be called before a handler waits for anything but its context or its Responder: for a
// disk, for example, or for an origin.
func (r *Request) WillWait() {
	if r.Waiter != nil {
		r.Waiter.WillWait()
	}
}
