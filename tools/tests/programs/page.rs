use std::process::Command;

use crate::sandbox::{Sandbox, prose};

#[test]
#[ignore = "needs chromium on PATH"]
fn stored_markup_stays_text_in_chromium() {
    let sandbox = Sandbox::new();
    let markup = "</pre><img/src=x><script>alert(1)</script>";
    sandbox.put("other", prose(6, 200));
    for text in [markup.into(), format!("{markup}\n{}", prose(6, 200))] {
        sandbox.put(&format!("{markup} -m {markup}"), text);
    }
    sandbox.write("page.html", sandbox.ok("dump s html"));
    let flags = "--headless --disable-gpu --disable-quic --no-first-run --dump-dom --disable-sync \
                 --disable-background-networking --disable-component-update";
    let is_root = Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n");
    let output = Command::new("chromium")
        .args(flags.split(' ').chain(is_root.then_some("--no-sandbox")))
        .arg(format!("--user-data-dir={}", sandbox.path("profile").display()))
        .arg(format!("file://{}", sandbox.path("page.html").display()))
        .output()
        .expect("chromium is on PATH");
    let dom = String::from_utf8(output.stdout).unwrap();
    assert!(dom.contains("&lt;script&gt;alert(1)") && dom.contains("<mark>"), "{dom}");
    assert!(!dom.contains("<script") && !dom.contains("<img"), "{dom}");
    assert_eq!(dom.matches("<circle").count(), 3);
}
