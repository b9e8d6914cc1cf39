import type { INestApplication } from '@nestjs/common';
import { MortalTokenService } from 'nestjs-mortal-token';

export const EXPECTED =
  '200 {"userId":42} | 401 missing | 200 {"team":7,"by":"head of 7"} | 401 forged | 401 expired | 503 store-unavailable | gemV2';

export async function exercise(app: INestApplication): Promise<string> {
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const { token, invitation } = (await (
    await fetch(`${url}/login`, { method: 'POST' })
  ).json()) as Record<string, string>;

  async function get(path: string, headers = {}) {
    const response = await fetch(url + path, { headers });
    const body = (await response.json()) as { reason?: string };
    return `${response.status} ${body.reason ?? JSON.stringify(body)}`;
  }
  const answers = [
    await get('/me', { authorization: `Bearer ${token}` }),
    await get('/me'),
    await get(`/join?token=${invitation}`),
    await get(`/join?token=${token}`),
    await get('/thrown'),
    await get('/offline'),
    app.get(MortalTokenService).use('ruby').create('hi').format,
  ];
  await app.close();
  return answers.join(' | ');
}
