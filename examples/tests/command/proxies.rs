//! Downloads through proxies and with a company's certificates, all served on this machine.
//!
//! The servers do not have the real archive, so a complaint about its checksum shows that a file
//! came through.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread::JoinHandle;

use crate::command;
use crate::downloads::read_head;

/// What the command says about fetching CIFAR-10, with no other proxies or certificates than these.
fn complaint(mirror: &str, variables: &[(&str, &str)]) -> String {
    let cache = tempfile::tempdir().unwrap();
    let mut cifar = command("cifar10", cache.path());
    for name in
        ["all_proxy", "http_proxy", "https_proxy", "no_proxy", "ssl_cert_file", "ssl_cert_dir"]
    {
        cifar.env_remove(name).env_remove(name.to_uppercase());
    }
    cifar.env("NLTGCR_CACHE", cache.path()).env("NLTGCR_MIRROR", mirror);
    String::from_utf8(cifar.envs(variables.iter().copied()).output().unwrap().stderr).unwrap()
}

/// Serves one connection: first its `greeting`, whose result it returns, and then a file.
fn serve<T: Send + 'static>(greeting: fn(&mut TcpStream) -> T) -> (String, JoinHandle<T>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let server = std::thread::spawn(move || {
        let mut stream = listener.accept().unwrap().0;
        let result = greeting(&mut stream);
        read_head(&stream);
        stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nabc").unwrap();
        result
    });
    (address, server)
}

/// Returns the address that the client wants.
fn socks5(stream: &mut TcpStream) -> String {
    stream.read_exact(&mut [0; 3]).unwrap();
    stream.write_all(&[5, 0]).unwrap();
    let mut request = [0; 10];
    stream.read_exact(&mut request).unwrap();
    stream.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).unwrap();
    let [.., a, b, c, d, high, low] = request;
    format!("{a}.{b}.{c}.{d}:{}", u16::from_be_bytes([high, low]))
}

fn tunnel(stream: &mut TcpStream) -> String {
    let head = read_head(stream);
    stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
    head[0].split(' ').nth(1).unwrap().to_owned()
}

/// A port of ours that never answers.
fn silent() -> (String, TcpListener) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    (listener.local_addr().unwrap().to_string(), listener)
}

#[test]
fn a_socks_proxy_is_used() {
    for scheme in ["socks5", "socks5h"] {
        let ((origin, _open), (proxy, server)) = (silent(), serve(socks5));
        let said = complaint(
            &format!("http://{origin}"),
            &[("ALL_PROXY", &format!("{scheme}://{proxy}"))],
        );
        assert!(said.contains("checksum"), "{said}");
        assert_eq!(server.join().unwrap(), origin);
    }
}

#[test]
fn the_schemes_own_proxy_beats_all_proxy_and_no_proxy_beats_both() {
    let ((unused, _open), (proxy, server)) = (silent(), serve(tunnel));
    let [socks, proxy] = [format!("socks5://{unused}"), format!("http://{proxy}")];
    let said =
        complaint(&format!("http://{unused}"), &[("ALL_PROXY", &socks), ("http_proxy", &proxy)]);
    assert!(said.contains("checksum"), "{said}");
    assert_eq!(server.join().unwrap(), unused);

    let origin = format!("http://{}", serve(|_| ()).0);
    let said = complaint(&origin, &[("ALL_PROXY", &socks), ("NO_PROXY", "127.0.0.1")]);
    assert!(said.contains("checksum"), "{said}");
}

#[test]
fn a_proxy_that_cannot_be_used_is_named_without_its_password() {
    let (address, _open) = silent();
    let said = complaint(
        &format!("http://{address}"),
        &[("ALL_PROXY", &format!("sock://me:secret@{address}"))],
    );
    assert!(
        said.contains("ALL_PROXY is not a proxy's address") && !said.contains("secret"),
        "{said}"
    );
}

#[test]
#[cfg(target_os = "linux")]
fn an_authority_that_the_system_trusts_is_trusted() {
    use std::io::{BufRead, BufReader};
    use std::process::{Command, Stdio};

    let folder = tempfile::tempdir().unwrap();
    let openssl = |arguments: &str| {
        let mut openssl = Command::new("openssl");
        openssl.args(arguments.split_whitespace()).current_dir(folder.path()).stderr(Stdio::null());
        openssl
    };
    let new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    let authority = format!("{new} -subj /CN=company -keyout ca.key -out ca.pem");
    let site = format!(
        "{new} -subj /CN=site -keyout site.key -out site.pem -CA ca.pem -CAkey ca.key \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    );
    assert!([authority, site].iter().all(|step| openssl(step).status().unwrap().success()));
    let reply = "HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nabc";
    std::fs::write(folder.path().join("cifar-10-binary.tar.gz"), reply).unwrap();

    let mut server = openssl("s_server -HTTP -accept 127.0.0.1:0 -cert site.pem -key site.key")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut printed = BufReader::new(server.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mirror =
        printed.find_map(|line| Some(format!("https://{}", line.strip_prefix("ACCEPT ")?)));
    let (mirror, trusted) = (mirror.unwrap(), folder.path().join("ca.pem"));
    let without = complaint(&mirror, &[]);
    let with = complaint(&mirror, &[("SSL_CERT_FILE", trusted.to_str().unwrap())]);
    server.kill().unwrap();
    server.wait().unwrap();
    assert!(without.contains("UnknownIssuer") && without.contains("SSL_CERT_FILE"), "{without}");
    assert!(with.contains("checksum"), "{with}");
}
