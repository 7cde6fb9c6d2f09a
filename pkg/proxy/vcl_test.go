package proxy_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// shopVCL does on each hit the kinds of work that a web shop's program does.
const shopVCL = `vcl 4.1;
import cookie;
import std;

sub vcl_recv {
	if (req.method != "GET" && req.method != "HEAD" || req.url ~ "^/(cart|account|admin)(/|$)") { return (pass); }
	if (req.url ~ "[?&](utm_[a-z]+|[a-z]+clid)=") { set req.url = regsuball(req.url, "(utm_[a-z]+|[a-z]+clid)=[^&]*&?", ""); }

	set req.url = std.querysort(regsub(req.url, "\?$", ""));
	cookie.parse(req.http.Cookie);
	set req.http.X-Segment = cookie.get("a");

	return (hash);
}

sub vcl_hash { hash_data(req.http.X-Segment); }
sub vcl_hit { if (obj.ttl < 0s && std.healthy(req.backend_hint)) { return (restart); } }

sub vcl_deliver {
	set resp.http.X-Cache = obj.hits + " hits for " + client.ip + ", " + obj.ttl + " left";
	unset resp.http.Server;
}`

func vclSetting(t testing.TB, source string) string {
	path := filepath.Join(t.TempDir(), "test.vcl")
	if err := os.WriteFile(path, []byte(source), 0o600); err != nil {
		t.Fatal(err)
	}

	return fmt.Sprintf("vcl = %q", path)
}
