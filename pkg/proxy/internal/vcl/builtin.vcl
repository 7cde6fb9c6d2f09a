# The built-in VCL. Each subroutine here runs after the program's own of the same name,
# unless that has returned. The names and the decisions are those that Varnish 7 documents,
# so a program can replace one decision by defining its subroutine with a plain "return;".
vcl 4.1;

sub vcl_recv { call vcl_builtin_recv; return (hash); }

sub vcl_builtin_recv {
	call vcl_req_host;
	call vcl_req_method;
	call vcl_req_authorization;
	call vcl_req_cookie;
}

# A client's Host is in lower case already, but the program may have set another.
sub vcl_req_host {
	if (req.http.Host ~ "[A-Z]") {
		set req.http.Host = req.http.Host.lower();
	} else if (!req.http.Host && req.proto == "HTTP/1.1" && req.esi_level == 0) {
		return (synth(400));
	}
}

sub vcl_req_method {
	if (req.method == "GET" || req.method == "HEAD") {
		return;
	} else if (req.method ~ "^(POST|PUT|PATCH|DELETE|OPTIONS|TRACE)$") {
		return (pass);
	} else if (req.method == "PRI") {
		return (synth(405));
	}

	return (pipe);
}

# A response to a request with credentials or cookies may be for that user alone.
sub vcl_req_authorization { if (req.http.Authorization) { return (pass); } }
sub vcl_req_cookie { if (req.http.Cookie) { return (pass); } }

sub vcl_hash { call vcl_builtin_hash; return (lookup); }

sub vcl_builtin_hash {
	hash_data(req.url);

	if (!req.http.Host) {
		hash_data(server.ip);
		return;
	}

	hash_data(req.http.Host);
}

sub vcl_hit { call vcl_builtin_hit; return (deliver); }
sub vcl_miss { call vcl_builtin_miss; return (fetch); }
sub vcl_pass { call vcl_builtin_pass; return (fetch); }
sub vcl_pipe { call vcl_builtin_pipe; return (pipe); }
sub vcl_purge { call vcl_builtin_purge; return (synth(200, "Purged")); }
sub vcl_deliver { call vcl_builtin_deliver; return (deliver); }
sub vcl_synth { call vcl_builtin_synth; return (deliver); }

sub vcl_builtin_hit {}
sub vcl_builtin_miss {}
sub vcl_builtin_pass {}
sub vcl_builtin_pipe {}
sub vcl_builtin_purge {}
sub vcl_builtin_deliver {}

# The pages are plain text, because a reason may quote the client.
sub vcl_builtin_synth {
	set resp.http.Retry-After = "5";
	set resp.http.Content-Type = "text/plain; charset=utf-8";
	set resp.body = resp.status + " " + resp.reason + {"
"};
}

sub vcl_backend_fetch { call vcl_builtin_backend_fetch; return (fetch); }
sub vcl_backend_response { call vcl_builtin_backend_response; return (deliver); }
sub vcl_backend_error { call vcl_builtin_backend_error; return (deliver); }

sub vcl_builtin_backend_fetch { if (bereq.method == "GET") { unset bereq.body; } }

sub vcl_builtin_backend_response {
	if (!bereq.uncacheable) {
		call vcl_beresp_stale;
		call vcl_beresp_cookie;
		call vcl_beresp_control;
		call vcl_beresp_vary;
	}
}

sub vcl_beresp_stale { if (beresp.ttl <= 0s) { call vcl_beresp_hitmiss; } }
sub vcl_beresp_cookie { if (beresp.http.Set-Cookie) { call vcl_beresp_hitmiss; } }
sub vcl_beresp_vary { if (beresp.http.Vary == "*") { call vcl_beresp_hitmiss; } }

# Surrogate-Control speaks to this cache in place of Cache-Control.
sub vcl_beresp_control {
	if (beresp.http.Surrogate-Control) {
		if (beresp.http.Surrogate-Control ~ "(?i)no-store") {
			call vcl_beresp_hitmiss;
		}
	} else if (beresp.http.Cache-Control ~ "(?i)private|no-store|no-cache") {
		call vcl_beresp_hitmiss;
	}
}

# For two minutes, requests for the object do not wait for each other.
sub vcl_beresp_hitmiss {
	set beresp.uncacheable = true;
	set beresp.ttl = 2m;
	return (deliver);
}

sub vcl_builtin_backend_error {
	set beresp.http.Retry-After = "5";
	set beresp.http.Content-Type = "text/plain; charset=utf-8";
	set beresp.body = beresp.status + " " + beresp.reason + {"
"};
}

sub vcl_init { return (ok); }
sub vcl_fini { return (ok); }
