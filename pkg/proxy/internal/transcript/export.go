package transcript

import (
	"mse/internal/observe"
	"mse/pkg/proxy/internal/censor"
	"mse/pkg/proxy/internal/message"
)

// Export returns a finished transcript as the operator gets it.
func (t *Transcript) Export(showSecrets bool) *observe.Transaction {
	c := t.NewCensor(showSecrets)
	request := exportRequest(t.Request, c)

	// All that follows the request may hold a copy of an unknown secret.
	if t.lacksHeader {
		c.HideAll()
	}

	exported := &observe.Transaction{
		ID:          t.ID,
		Parent:      t.Parent,
		Kind:        t.Kind,
		Time:        t.Began.UTC(),
		Client:      t.Request.Client.String(),
		Request:     request,
		Events:      make([]observe.Event, len(t.events)),
		Fetches:     make([]observe.Fetch, len(t.Fetches)),
		Response:    t.Response.export(c),
		Key:         c.Text(t.Key),
		Cache:       t.Outcome,
		NotStored:   t.NotStored.String(),
		Explanation: t.NotStored.Explanation(),
		Object:      t.Object,
		Bytes:       t.Bytes,
		Duration:    t.Duration.Seconds(),
		Error:       c.Text(t.Error),
		Truncated:   t.truncated,
	}

	for i, event := range t.events {
		exported.Events[i] = event.export(c)
	}

	for i, fetch := range t.Fetches {
		exported.Fetches[i] = observe.Fetch{
			Backend:  fetch.Backend,
			Request:  exportRequest(fetch.Request, c),
			Response: fetch.Response.export(c),
			Wait:     fetch.Wait.Seconds(),
			Error:    c.Text(fetch.Error),
		}
	}

	return exported
}

// NewCensor returns a censor that knows the secrets of all the transaction's messages.
func (t *Transcript) NewCensor(showSecrets bool) *censor.Censor {
	c := censor.New(showSecrets)
	c.LearnRequest(t.Request)
	c.LearnHeader(t.Response.Header)

	if t.Root != nil {
		c.LearnRequest(t.Root)
	}

	for _, fetch := range t.Fetches {
		c.LearnRequest(fetch.Request)
		c.LearnHeader(fetch.Response.Header)
	}

	return c
}

func (e event) export(c *censor.Censor) observe.Event {
	text := e.text
	if e.kind == observe.LogEvent || e.kind == observe.ErrorEvent {
		text = c.Text(text)
	}

	if e.scope != "" {
		text = e.scope + ": " + text
	}

	return observe.Event{At: e.at.Seconds(), Kind: e.kind, Text: text}
}

func (r Response) export(c *censor.Censor) *observe.Response {
	if r.Status == 0 {
		return nil
	}

	return &observe.Response{Status: r.Status, Length: r.Length, Headers: c.Header(r.Header)}
}

func exportRequest(request *message.Request, c *censor.Censor) observe.Request {
	return observe.Request{Method: request.Method, URL: c.URL(request.URL()), Protocol: request.Protocol, Headers: c.Header(request.Header)}
}
