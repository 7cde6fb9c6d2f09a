package cache

import "mse/pkg/proxy/internal/meta"

// WillWait tells the front end that the request is about to wait. It makes a query an engine.Waiter.
func (q *query) WillWait() {
	q.client.Request.WillWait()
}

// mayWait reports whether a step can wait for a disk or a backend. A lookup tells for itself, once it has
// searched memory in vain. Any step that is not listed here is taken to wait.
func (t *transaction) mayWait(next step) bool {
	switch next {
	case stepRecv, stepHash, stepLookup, stepHit, stepDeliver, stepSynth, stepRestart:
		return false
	case stepTransmit:
		// The includes of a page are requests of their own, which the front end does not know.
		return t.Reply.Traits.Has(meta.ESI) || t.Object != nil && (t.Object.MayWait() || t.found.isSliced())
	default:
		return true
	}
}
