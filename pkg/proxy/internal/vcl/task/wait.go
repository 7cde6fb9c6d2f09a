package task

// WillWait must be called before a function waits for a disk or the network. See message.Waiter.
func (t *Task) WillWait() {
	// vcl_init and vcl_fini may have no request.
	if request := t.Client.Request; request != nil {
		request.WillWait()
	}
}
