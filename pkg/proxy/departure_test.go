package proxy_test

import (
	"context"
	"net/http"
	"testing"
	"time"
)

func TestAPassEndsWhenItsClientLeaves(t *testing.T) {
	for _, protocol := range []string{"HTTP1", "HTTP2"} {
		for _, target := range []string{"/head", "/body"} {
			t.Run(protocol+target, func(t *testing.T) {
				t.Parallel()

				ctx, leave := context.WithCancel(t.Context())
				defer leave()

				ended := make(chan struct{})

				server := start(t, func(writer http.ResponseWriter, request *http.Request) {
					if target == "/body" {
						http.NewResponseController(writer).Flush()
					} else {
						leave()
					}

					<-request.Context().Done()
					close(ended)
				}, "[[rules]]\non = 'request'\npass = true")

				client := &http.Transport{Protocols: new(http.Protocols)}
				client.Protocols.SetHTTP1(protocol == "HTTP1")
				client.Protocols.SetUnencryptedHTTP2(protocol == "HTTP2")
				defer client.CloseIdleConnections()

				request, _ := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+server.Addresses()[0]+target, nil)
				if response, err := client.RoundTrip(request); err == nil {
					response.Body.Close()
				}

				select {
				case <-ended:
				case <-time.After(20 * time.Second):
					t.Error("the backend connection is still held")
				}
			})
		}
	}
}
