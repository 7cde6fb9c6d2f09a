package rules

import (
	"cmp"
	"fmt"
	"mime"
	"net/http"
	"path/filepath"
	"strings"

	"golang.org/x/net/http/httpguts"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/message"
)

// Apply applies the rules that match, in order. It stops at one that cannot be evaluated.
func (l List) Apply(c *Context) error {
	c.Decision.Synthetic = nil
	c.failure = nil

	for _, r := range l {
		if r.when == nil || r.when(c) {
			r.apply(c)
		}

		if c.failure != nil {
			return r.Errorf("", "%v", c.failure)
		}
	}

	return nil
}

func (r *rule) apply(c *Context) {
	header := c.Response.Header

	switch r.On {
	case conf.OnRequest:
		header = &c.Request.Header
		r.steerRequest(c)
	case conf.OnResponse:
		r.steerResponse(c)
	}

	// All values are computed before any header changes, as a table has no order.
	c.values = c.values[:0]
	for _, setting := range r.headers {
		c.values = append(c.values, headerValue(setting.value(c)))
	}

	if r.Synth != nil {
		c.Decision.Synthetic = r.synthesize(c)
		header = &c.Decision.Synthetic.Header
	} else if r.On == conf.OnError && c.Decision.Synthetic != nil {
		header = &c.Decision.Synthetic.Header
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

func (r *rule) steerRequest(c *Context) {
	d := &c.Decision
	d.Backend = cmp.Or(r.Backend, d.Backend)

	if r.Pass != nil {
		d.PassRequest = *r.Pass
	}

	if r.url != nil {
		c.setTarget(r.url(c))
	}

	if r.key != nil {
		d.Key = r.key(c)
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
	d := &c.Decision
	d.PassResponse = cmp.Or(r.Pass, d.PassResponse)
	d.Grace = cmp.Or(r.Grace, d.Grace)
	d.Keep = cmp.Or(r.Keep, d.Keep)
	d.Category = cmp.Or(r.Category, d.Category)
	d.Stores = cmp.Or(r.Stores, d.Stores)
	d.Weighting = cmp.Or(r.Weighting, d.Weighting)
	d.ESI = cmp.Or(r.ESI, d.ESI)
	d.Gzip = cmp.Or(r.Gzip, d.Gzip)
	d.Tags = append(d.Tags, r.Tags...)

	if r.TTL != nil {
		d.TTL, d.TTLKnowsStatus = r.TTL, r.byStatus
	}

	if r.tags != nil {
		d.Tags = append(d.Tags, message.SplitTags(strings.Clone(r.tags(c)))...)
	}
}

func (r *rule) synthesize(c *Context) *Synthetic {
	const sniffLength = 512

	synthetic := &Synthetic{Status: r.Synth.Status, Body: r.Synth.Body}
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

// headerValue drops a final newline, and blanks whatever else could split a header.
func headerValue(text string) string {
	text = strings.TrimRight(text, "\r\n")

	if !httpguts.ValidHeaderFieldValue(text) {
		clean := []byte(text)
		for i, c := range clean {
			if c < ' ' || c == '\x7f' {
				clean[i] = ' '
			}
		}

		text = string(clean)
	}

	return message.TrimSpace(text)
}
