package delivery

import (
	"net/http"
	"strings"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/coding"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

// CanRead reports whether a body can be sent to a client. It cannot if the
// client does not take gzip, and the origin has forbidden unpacking it.
func CanRead(request message.Header, traits meta.Traits) bool {
	mustStayPacked := traits.Has(meta.NoTransform) && traits.Has(meta.Gzipped) && !traits.Has(meta.Packed|meta.ESI)

	return !mustStayPacked || semantics.AcceptsGzip(request)
}

// chooseCoding decides whether the client gets a gzip body as it is or unpacked, and makes the header say so.
func (s *Sender) chooseCoding() error {
	reply, request := s.reply, s.request.Header
	packedHere := reply.Traits.Has(meta.Packed)

	// Our own packing may differ from one fetch to the next, so ranges are of the original.
	// A client that resumes by date may hold the start of the packed body, and gets all again.
	ranged := packedHere && request.Has("Range") && !semantics.ResumesByDate(request)
	unpack := ranged || !semantics.AcceptsGzip(request)

	reply.VaryByCoding()

	if unpack != packedHere {
		s.markTransformed()
	}

	if unpack {
		return s.unpack()
	}

	if packedHere {
		reply.Header.Add("Content-Encoding", "gzip")
		s.unstable = true
	}

	return nil
}

// markTransformed removes the claims that hold only for the bytes which the origin sent.
func (s *Sender) markTransformed() {
	header := &s.reply.Header
	header.Delete("Accept-Ranges")
	semantics.DeleteDigests(header)

	if tag := header.Get("ETag"); tag != "" && !strings.HasPrefix(tag, semantics.WeakPrefix) {
		header.Set("ETag", s.text.Join(semantics.WeakPrefix, tag))
	}
}

// unpacking is what a body needs while it is unpacked.
type unpacking struct {
	claim    budget.Claim
	unpacker coding.Unpacker
	plain    Stream
}

func (s *Sender) unpack() error {
	u := &unpacking{claim: s.request.Budget.NewClaim()}
	if s.request.Method != http.MethodHead && !u.claim.Add(budget.Download, coding.UnpackerMemory) {
		return budget.ErrExhausted
	}

	u.unpacker.Packed = NewReader(s.ctx, s.reply.Body)
	u.plain.Source = &u.unpacker

	s.unpacking = u
	s.reply.Body, s.reply.Size = &u.plain, s.reply.Traits.PlainSize
	s.reply.Header.Delete("Content-Encoding")

	return nil
}

func (u *unpacking) release() {
	u.plain.Release()
	u.unpacker.Release()
	u.claim.Release()
}
