package rules

import (
	"cmp"
	"fmt"
	"mime"
	"net/http"
	"path/filepath"
	"strings"

	"golang.org/x/net/http/httpguts"

	"mse/internal/observe"
	"mse/pkg/conf"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
)

// apply applies the rules that match, in order, and returns what they decided.
// It stops at a rule that cannot be evaluated, and leaves the reason in client.Fault.
func (l list) apply(client *policy.Client, subject response) (decided decision, ok bool) {
	if len(l) == 0 {
		return decision{}, true
	}

	c := contexts.Get().(*Context)
	c.Client, c.response, c.decision, c.failure = client, subject, decision{}, nil

	defer func() {
		c.Client, c.response = nil, response{}
		contexts.Put(c)
	}()

	for _, r := range l {
		if r.when == nil || r.when(c) {
			client.Transcript.Note(observe.RuleEvent, "", r.matched)
			r.apply(c)
		}

		if c.failure != nil {
			client.Fault = r.Errorf("", "%v", c.failure)
			return decision{}, false
		}
	}

	return c.decision, true
}

func (r *rule) apply(c *Context) {
	header := c.response.header

	switch r.On {
	case conf.OnRequest:
		header = &c.Request.Header
		r.steerRequest(c)
	case conf.OnResponse:
		r.steerResponse(c)
	}

	if r.log != nil {
		r.writeLog(c)
	}

	// All values are computed before any header changes, because a TOML table has no order.
	c.values = c.values[:0]
	for _, setting := range r.headers {
		c.values = append(c.values, message.CleanValue(setting.value(c)))
	}

	if r.Synth != nil {
		c.decision.synthetic = r.synthesize(c)
		header = &c.decision.synthetic.Header
	} else if r.On == conf.OnError && c.decision.synthetic != nil {
		header = &c.decision.synthetic.Header
	}

	if len(r.RemoveHeaders) > 0 {
		header.Delete(r.RemoveHeaders...)
	}

	for i, setting := range r.headers {
		if header == &c.Request.Header && strings.EqualFold(setting.name, "Host") {
			c.setHost(c.values[i])
		} else {
			header.Set(setting.name, c.values[i])
		}
	}
}

func (r *rule) writeLog(c *Context) {
	// A rehearsal is no request, and a failed expression has no text.
	if text := r.log(c); !c.Rehearsal && c.failure == nil {
		r.logger.Info("rule", "message", strings.Clone(text), "url", c.Request.URL())
		c.Transcript.Quote(observe.LogEvent, "", text)
	}
}

func (r *rule) steerRequest(c *Context) {
	c.Backend = cmp.Or(r.Backend, c.Backend)
	c.decision.pass = cmp.Or(r.Pass, c.decision.pass)

	if r.url != nil {
		c.setTarget(r.url(c))
	}

	if r.key != nil {
		c.Key = r.key(c)
	}
}

func (c *Context) setTarget(target string) {
	if !message.IsTarget(target) {
		c.failure = fmt.Errorf("%.80q is not a path and a query", target)
		return
	}

	c.Request.Target = target
}

func (c *Context) setHost(host string) {
	if host == "" || !httpguts.ValidHostHeader(host) {
		c.failure = fmt.Errorf("%.80q is not a host", host)
		return
	}

	c.Request.Host = message.NormalHost(c.Request.Scheme, host)
}

func (r *rule) steerResponse(c *Context) {
	d := &c.decision
	d.pass = cmp.Or(r.Pass, d.pass)
	d.grace = cmp.Or(r.Grace, d.grace)
	d.keep = cmp.Or(r.Keep, d.keep)
	d.category = cmp.Or(r.Category, d.category)
	d.stores = cmp.Or(r.Stores, d.stores)
	d.weighting = cmp.Or(r.Weighting, d.weighting)
	d.esi = cmp.Or(r.ESI, d.esi)
	d.gzip = cmp.Or(r.Gzip, d.gzip)
	d.tags = append(d.tags, r.Tags...)

	if r.TTL != nil {
		d.ttl, d.ttlKnowsStatus = r.TTL, r.byStatus
	}

	if r.tags != nil {
		d.tags = append(d.tags, message.SplitTags(strings.Clone(r.tags(c)))...)
	}
}

func (r *rule) synthesize(c *Context) *policy.Synthetic {
	const sniffLength = 512

	synthetic := &policy.Synthetic{Status: cmp.Or(r.Synth.Status, http.StatusOK), Body: r.Synth.Body, Detail: "synth"}
	if r.On == conf.OnError {
		synthetic.Status, synthetic.Detail = cmp.Or(r.Synth.Status, c.response.status), "error"
	}

	contentType := r.Synth.ContentType

	if r.file != nil {
		synthetic.Body = c.usableFile(r.file).Content
		contentType = cmp.Or(contentType, mime.TypeByExtension(filepath.Ext(r.file.Path())))
	}

	if body := synthetic.Body; contentType == "" && body != "" {
		contentType = http.DetectContentType(message.Bytes(body[:min(len(body), sniffLength)]))
	}

	if contentType != "" {
		synthetic.Header.Add("Content-Type", contentType)
	}

	return synthetic
}
