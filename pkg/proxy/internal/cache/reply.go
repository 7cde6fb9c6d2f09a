package cache

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"mse/pkg/proxy/internal/delivery"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/semantics"
)

// maxSkip is the most that is read and dropped to reach a range of a body that is not stored.
const maxSkip = 1 << 20

var errUnusablePage = errors.New("it came in part, or in a coding other than gzip")

// sources are what a reply's body can be read from.
type sources struct {
	stored  storedBody
	origin  responseBody    // a response that is relayed
	relayed delivery.Stream // reads origin
}

// closeReply closes the object or response that the request has open. A body that
// is too large to store waits for its slowest reader, so none is kept open in vain.
func (t *transaction) closeReply() {
	t.stored.close()
	t.found.close()
	t.Object, t.Hits = nil, 0

	if t.origin != nil {
		t.origin.Close()
		t.relayed.Release()
		t.origin = nil
	}
}

// replyWithFound makes the reply of the open object.
func (t *transaction) replyWithFound(cacheStatus string) {
	found := &t.found

	t.stored.open(t, found.fate())
	t.Reply = delivery.Reply{
		Status: found.object.Status(),
		Header: found.header,
		Traits: found.traits,
		Body:   &t.stored,
		Size:   found.size(),
		Whole:  true,
		Stored: true,
	}

	t.Reply.Header.Add("Age", t.Text.Number(int64(found.age(t.now)/time.Second)))
	t.sign(cacheStatus)
}

// replyWithFetched makes the reply of a backend's response. The client that caused a
// fetch gets the response's own header, with the fields that are withheld from others.
func (t *transaction) replyWithFetched(f *fetch) step {
	t.Reply = delivery.Reply{Status: f.Response.Status, Header: f.Response.Header, Traits: f.traits, Whole: f.whole}

	if f.result == relayed {
		if !t.relay(f) {
			return stepPass
		}
	} else {
		t.readFromCache(f)
	}

	switch reply := &t.Reply; {
	case !delivery.CanRead(t.Request.Header, reply.Traits):
		if reply.Stored {
			t.forward = forwardRequest
		}

		return stepPass
	case !reply.Stored && isUnusablePage(reply):
		return t.passForPlainPage()
	}

	t.sign(t.forwardStatus(""))

	return stepDeliver
}

// readFromCache gives the reply the body of the object that a fetch has stored or confirmed.
func (t *transaction) readFromCache(f *fetch) {
	if f.result == refreshed {
		f.fate = t.found.fate()
	} else {
		t.closeReply()
		t.found.object, t.found.traits, f.object = f.object, f.traits, nil
	}

	t.stored.open(t, f.fate)

	if f.result == sliced {
		f.adoptBody(t.stored.slices)
	}

	t.Object = t.found.object
	t.Reply.Body, t.Reply.Size, t.Reply.Whole, t.Reply.Stored = &t.stored, t.found.size(), true, true
}

// relay gives the reply the body of a response that is not stored. It reports
// false if the client's range would be better asked of the backend as it is.
func (t *transaction) relay(f *fetch) bool {
	t.closeReply()

	if f.Purpose.Stores() {
		f.response.EndWith(t.ctx)
	}

	reply := &t.Reply
	reply.Body, reply.Size, reply.Pending = &t.relayed, f.Size, !f.response.HasBegun()
	reply.Whole = f.whole || f.ranged
	reply.Traits.Put(meta.Gzipped, f.whole && f.traits.Has(meta.Gzipped) && !f.traits.Has(meta.Packed))
	reply.Traits.Put(meta.Packed|meta.Sliced, false)
	reply.Traits.PlainSize = message.UnknownLength

	t.origin = f.takeBody(t.ctx)
	t.relayed.Source = t.origin

	if !reply.Whole || reply.Traits.Has(meta.ESI) || reply.Traits.Has(meta.Gzipped) && !semantics.AcceptsGzip(t.Request.Header) {
		// Such a body is of use only from its start.
		return !f.isPartial() || t.Request.Method == http.MethodHead
	}

	t.relayed.Position = f.part.Start

	for i, part := range delivery.Parts(t.Request, reply) {
		tooFar := i == 0 && part.Start-f.part.Start > max(maxSkip, t.config.SliceSize)
		if tooFar || f.ranged && (part.Start < f.part.Start || part.End > f.part.End) {
			return false
		}
	}

	return true
}

// isUnusablePage finds an ESI page that came in part, or in a coding that only the client can read.
func isUnusablePage(reply *delivery.Reply) bool {
	otherCoding := reply.Header.Has("Content-Encoding") && !semantics.IsGzipped(reply.Header)

	return reply.Traits.Has(meta.ESI) && (reply.Status == http.StatusPartialContent || otherCoding)
}

// passForPlainPage asks for an unusable ESI page again, whole and without a coding.
func (t *transaction) passForPlainPage() step {
	header := &t.Request.Header
	if !header.Has("Range") && !header.Has("Accept-Encoding") || !t.Request.IsSafe() || t.Request.Body != nil {
		t.warn("cannot process an ESI page", errUnusablePage)
		return t.fail(errUnusablePage)
	}

	*header = slices.DeleteFunc(*header, semantics.IsCondition)
	header.Delete("Range", "Accept-Encoding")

	return stepPass
}

// replyWithSynthetic leaves the earlier reply open, because the page may quote its header.
func (t *transaction) replyWithSynthetic(page *policy.Synthetic) {
	status := "mse"
	if t.forward != "" {
		status = t.forwardStatus("")
	}

	if page.Detail != "" {
		status = t.Text.Join(status, "; detail=", page.Detail)
	}

	t.replyWithPage(page, status)
}

// replyWithRefusal answers a failed precondition or an unsatisfiable range. It reports false for any other error.
func (t *transaction) replyWithRefusal(err error) bool {
	refusal, ok := err.(delivery.Refusal)
	if ok {
		page := policy.StatusPage(refusal.Status)
		page.Header = append(page.Header, refusal.Header...)
		t.replyWithPage(&page, t.cacheStatus)
	}

	return ok
}

func (t *transaction) replyWithPage(page *policy.Synthetic, cacheStatus string) {
	t.Object = nil
	t.Reply = delivery.Reply{Status: page.Status, Header: page.Header, Style: page.Style, Body: delivery.Text(page.Body), Size: int64(len(page.Body))}

	if !page.Header.Has("Date") {
		t.Reply.Header.Add("Date", message.FormatDate(t.now))
	}

	t.sign(cacheStatus)
}

// sign adds the fields by which this cache names itself and says what it did.
func (t *transaction) sign(cacheStatus string) {
	t.cacheStatus = cacheStatus
	t.Reply.Header.Add("Via", "1.1 "+semantics.DeviceToken)
	t.Reply.Header.Add("Cache-Status", cacheStatus)
}

// prepareReply gives the reply its final status and header.
func (t *transaction) prepareReply() error {
	if t.Reply.Traits.Has(meta.ESI) {
		if err := t.loadPage(); err != nil {
			return err
		}
	}

	status := t.Reply.Status

	if err := t.sender.Prepare(t.ctx, t.Request, &t.Reply, &t.Text); err != nil {
		return err
	}

	if t.Reply.Status != status {
		t.Reply.Style.Reason = ""
	}

	if t.Unshared && semantics.IsSurrogate(t.Request.Header) {
		t.Reply.Header.Set("Surrogate-Control", "no-store")
	} else if !t.config.IgnoresSurrogates || t.page != nil {
		semantics.PassOnSurrogateControl(t.Request.Header, &t.Reply.Header, &t.Text)
	}

	t.reportOriginStatus()

	return nil
}

func (t *transaction) send() {
	if t.Reply.Style != (message.Style{}) {
		if styler, ok := t.responder.(message.Styler); ok {
			styler.SetStyle(t.Reply.Style)
		}
	}

	t.sentStatus = t.Reply.Status
	t.sentBytes, t.err = t.sender.Send(t.responder)

	if refuser, ok := t.responder.(message.Refuser); ok && refuser.Refused() {
		t.sentStatus, t.sentBytes = http.StatusServiceUnavailable, 0
	}

	if cut, ok := t.err.(delivery.BodyError); ok && t.ctx.Err() == nil {
		t.cache.monitor.Cut.Add(1)
		t.warn("response cut off", cut.Err)
	}

	// The header may have outgrown its memory. The next hit reuses the larger one.
	if cap(t.Reply.Header) > cap(t.found.header) {
		t.found.header = t.Reply.Header[:0]
	}
}

func (t *transaction) releaseSender() {
	t.sender.Release()

	if t.page != nil {
		t.page.Release()
		t.page = nil
	}
}
